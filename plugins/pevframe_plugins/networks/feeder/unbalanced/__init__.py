"""The three-phase feeder."""
