"""Moved."""

from tinbergen.numerics.law import autocovariances as autocovariances
from tinbergen.numerics.law import covariance as covariance
from tinbergen.numerics.law import impulse_responses as impulse_responses
from tinbergen.numerics.law import is_stationary as is_stationary
from tinbergen.numerics.law import simulate as simulate
from tinbergen.numerics.law import state_covariance as state_covariance
