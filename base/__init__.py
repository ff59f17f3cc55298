"""What every layer uses: the frozen record class, and text for people."""
