"""Blocks of points, each with a strain operator and weights; their loads and their assembly."""
