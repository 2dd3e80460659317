"""Wide-field camera imaging: the Beer–Lambert law at every pixel (Truong 2022, Appendix B)."""
