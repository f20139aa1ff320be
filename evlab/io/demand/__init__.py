"""Demand: trips, matrices, estimates and hourly profiles."""
