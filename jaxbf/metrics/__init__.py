"""The only place that scores weights."""
