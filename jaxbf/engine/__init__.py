"""Plans, compiles and runs a study's chunks, on this machine or a cluster, and checks them."""
