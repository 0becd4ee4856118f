"""The clock, the scheduler, the measurement cycle and the command line."""
