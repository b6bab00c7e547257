"""One rule in many published models, each shrunk to what a rule can move and see."""
