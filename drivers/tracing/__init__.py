"""Record what drivers say and hear, as evidence that a test can replay."""
