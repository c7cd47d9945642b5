"""The simulated plant, and the two ways to run the controller against it: the backtest and the demo."""
