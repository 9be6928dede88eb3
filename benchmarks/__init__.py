"""Speed against peers, as ratios measured in one run at equal quality."""
