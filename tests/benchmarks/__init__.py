"""Measurements: ``make bench`` and ``make paper``. They are not tests, and assert no timing."""
