import { describeWithRedisCluster, startRedisCluster } from '../servers/redis';
import { describeConformance } from './conformance';

describeWithRedisCluster('Redis', () => describeConformance('a three-node Cluster', startRedisCluster));
