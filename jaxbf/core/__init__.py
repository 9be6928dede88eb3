"""What every solver shares: results, settings, precision, batching and small matrices."""
