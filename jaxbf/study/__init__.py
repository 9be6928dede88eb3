"""From a study's description, through chunks of trials, to its stored results."""
