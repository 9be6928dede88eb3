"""The robust minimum variance beamformer, over an ellipsoid of steering vectors."""
