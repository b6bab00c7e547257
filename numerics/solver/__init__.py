"""The first-order solution of a rational-expectations system."""
