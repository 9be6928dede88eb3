"""Each family's one table of methods, metrics and scenarios."""
