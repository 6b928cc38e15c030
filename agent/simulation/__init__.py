"""What-ifs: policies run many times against a modelled market, skipping the loop for speed."""
