"""Tests a filling: hide cells whose values are known, fill them, and score beside simple fillers."""
