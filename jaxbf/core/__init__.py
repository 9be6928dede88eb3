"""What every folder shares: solutions, statuses, settings, precision and errors."""
