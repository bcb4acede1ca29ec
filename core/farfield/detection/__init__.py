"""Find spikes and discharges, and judge which sources are epileptic."""
