"""Live runs: the processes of a scan or a replay, and how they are put together.

emulators <-bytes-> scan (the command's own process) -ZeroMQ-> service -pipe-> worker
"""
