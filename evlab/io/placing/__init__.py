"""Placing things that have coordinates on the roads."""
