"""The physics: machines, beams, the skin, and the dose that given shots deliver."""
