-- Mean and largest Erdős number against the number of nodes.
-- Runs appear once `erdos` or `compare` has analysed them.
-- $map = NULL: only this map
-- $K = NULL: only a K within 0.005 of this
SELECT run_id, map, params, M, n_nodes, ln(n_nodes) AS ln_nodes, mean, max
FROM runs JOIN erdos USING (run_id)
WHERE is_default AND ($map IS NULL OR map = $map) AND ($K IS NULL OR abs(K - $K) < 0.005)
ORDER BY map, K, L, params, n_nodes, run_id;
