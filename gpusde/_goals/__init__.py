"""Calls that choose their own degree and probes, by running one job after another."""
