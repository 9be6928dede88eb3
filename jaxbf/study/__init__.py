"""What a study is: its file, sweeps, data files and users' functions."""
