//! Sources of T1/E1 spans: cards, their buses and their models.
