"""Writes results for people and programs: tables on the screen, HTML, CSV, JSON and EPANET models."""
