"""Bags, plots and reports."""
