"""Devices that change the integrand and keep its mean, and the pilot runs that tune them."""
