"""Turns a kernel for one trial into a program for many: batching, loops and compiling."""
