"""Small models in which the rate meets its lower bound, with data and shocks for them."""

from pathlib import Path

FOLDER = Path(__file__).parent
