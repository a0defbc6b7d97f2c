"""EM, masking, MAP, ABC and the bootstrap."""
