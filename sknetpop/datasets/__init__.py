"""Public data sets, and simulated logs and networks."""

from sknetpop.datasets._fetchers import fetch_captaincook, fetch_crowdspeech, fetch_sepsis
from sknetpop.datasets._foursquare import load_foursquare
from sknetpop.datasets._networks import make_networks
from sknetpop.datasets._simulated import make_checkins

__all__ = [
    "fetch_captaincook",
    "fetch_crowdspeech",
    "fetch_sepsis",
    "load_foursquare",
    "make_checkins",
    "make_networks",
]
