"""Interest-rate decisions with judgment, after Gelain and Manganelli (2020)."""
