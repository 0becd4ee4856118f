"""A raw sweep and its settings in, a result out: calibrate, model, flag. It does no I/O."""
