import { describeWithRedis, startRedis } from '../servers/redis';
import { describeConformance } from './conformance';

describeWithRedis('Redis', () => describeConformance('a standalone server', startRedis));
