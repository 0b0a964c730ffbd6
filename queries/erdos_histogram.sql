-- How many nodes lie at each distance from the hub, and how fast that grows.
-- $run = NULL: only the run whose id starts so
-- $K = NULL: only a K within 0.005 of this
-- $M = NULL: only this size
SELECT run_id, params, M, distance, count,
    -- This is near the Lyapunov exponent until the network fills up.
    ln(count / lag(count) OVER (PARTITION BY run_id ORDER BY distance)) AS growth
FROM runs JOIN erdos USING (run_id) JOIN erdos_histogram USING (run_id, analysis_id)
WHERE is_default AND starts_with(run_id, coalesce($run::VARCHAR, ''))
    AND ($K IS NULL OR abs(K - $K) < 0.005) AND ($M IS NULL OR M = $M)
ORDER BY map, K, L, params, M, run_id, distance;
