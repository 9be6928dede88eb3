"""The receive beamformers that robust ones are compared with."""
