"""Policies for a site. Each decides from `Knowledge` alone."""
