"""The relaxed model: the theorem, its phases and microstructure, and its point iteration."""
