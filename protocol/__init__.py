"""Messages, disclosure contracts, the codec and the controller interface."""
