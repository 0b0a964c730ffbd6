-- How many nodes have each number of links.
-- $run = NULL: only the run whose id starts so
-- $K = NULL: only a K within 0.005 of this
-- $M = NULL: only this size
-- $direction = out: or in
SELECT run_id, params, M, degree, count, count / n_nodes AS fraction
FROM runs JOIN links USING (run_id) JOIN links_histogram USING (run_id, analysis_id)
WHERE direction = $direction AND starts_with(run_id, coalesce($run::VARCHAR, ''))
    AND ($K IS NULL OR abs(K - $K) < 0.005) AND ($M IS NULL OR M = $M)
ORDER BY map, K, L, params, M, run_id, degree;
