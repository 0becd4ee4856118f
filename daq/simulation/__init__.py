"""A simulated site for `ivdaq demo` and `ivdaq simulate`: the only user of the simulators."""
