"""Interconnected microgrids (Hans et al.): trade over a transmission network, agreed by ADMM."""
