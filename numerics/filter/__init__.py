"""The Kalman filter, the smoother and the Gaussian likelihood."""
