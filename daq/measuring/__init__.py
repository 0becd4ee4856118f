"""The clock, the slots and the cycle, with the loads, relays and sensors that they use."""
