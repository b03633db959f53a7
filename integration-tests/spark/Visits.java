import java.util.Collections;
import java.util.Iterator;
import org.apache.spark.api.java.function.FlatMapGroupsWithStateFunction;
import org.apache.spark.api.java.function.MapFunction;
import org.apache.spark.sql.Dataset;
import org.apache.spark.sql.Encoders;
import org.apache.spark.sql.Row;
import org.apache.spark.sql.streaming.GroupState;
import org.apache.spark.sql.streaming.GroupStateTimeout;
import org.apache.spark.sql.streaming.OutputMode;
import scala.Tuple2;

/** Counts each name's events with flatMapGroupsWithState, until none has come for 150 seconds of event time. */
public class Visits implements FlatMapGroupsWithStateFunction<String, Row, Tuple2<Long, String>, String> {
  public static Dataset<Row> of(Dataset<Row> events) {
    return events
        .groupByKey((MapFunction<Row, String>) event -> event.getAs("name"), Encoders.STRING())
        .flatMapGroupsWithState(
            new Visits(),
            OutputMode.Update(),
            Encoders.tuple(Encoders.LONG(), Encoders.STRING()),
            Encoders.STRING(),
            GroupStateTimeout.EventTimeTimeout())
        .toDF();
  }

  @Override
  public Iterator<String> call(String name, Iterator<Row> events, GroupState<Tuple2<Long, String>> state) {
    Tuple2<Long, String> before = state.exists() ? state.get() : new Tuple2<>(0L, "");
    if (state.hasTimedOut()) {
      state.remove();
      return Collections.singleton(name + " left after " + before).iterator();
    }
    long count = before._1();
    long latest = 0;
    for (; events.hasNext(); count++) {
      latest = Math.max(latest, events.next().<java.sql.Timestamp>getAs("at").getTime());
    }
    state.update(new Tuple2<>(count, before._2() + "é" + count));
    state.setTimeoutTimestamp(latest + 150_000);
    return Collections.singleton(name + " is at " + state.get()).iterator();
  }
}
