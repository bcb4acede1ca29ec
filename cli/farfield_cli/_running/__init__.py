"""Run one job from the command line, in this process or on a server."""
