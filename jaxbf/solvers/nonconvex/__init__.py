"""What `multi_ball` and `general_rank` share.

Both minimise wᴴRw subject to constraints ‖Qₘw‖ - ρₘ‖w‖ ≥ nₘ, which are not convex. The first has
several, each with one row in Qₘ; the second has one, with many rows.
"""
