"""From a lead field and a prior to an operator: pure maths."""
