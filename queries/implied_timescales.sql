-- The slowest timescales of data runs against lag, as `timescales` recorded them.
-- $count = 3: how many at each lag
SELECT run_id, shape, lag, rank, timescale
FROM runs JOIN spectrum USING (run_id) JOIN spectrum_eigenvalues USING (run_id, analysis_id)
WHERE method = 'data' AND largest AND rank BETWEEN 1 AND $count
QUALIFY row_number() OVER (PARTITION BY run_id, rank ORDER BY requested) = 1
ORDER BY shape, lag, run_id, rank;
