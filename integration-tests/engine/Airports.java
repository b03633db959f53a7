import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.TreeMap;
import java.util.TreeSet;
import org.apache.spark.api.java.function.MapFunction;
import org.apache.spark.sql.Dataset;
import org.apache.spark.sql.Encoders;
import org.apache.spark.sql.KeyValueGroupedDataset;
import org.apache.spark.sql.Row;
import org.apache.spark.sql.streaming.ExpiredTimerInfo;
import org.apache.spark.sql.streaming.ListState;
import org.apache.spark.sql.streaming.MapState;
import org.apache.spark.sql.streaming.OutputMode;
import org.apache.spark.sql.streaming.StatefulProcessorWithInitialState;
import org.apache.spark.sql.streaming.TTLConfig;
import org.apache.spark.sql.streaming.TimeMode;
import org.apache.spark.sql.streaming.TimerValues;
import org.apache.spark.sql.streaming.ValueState;
import scala.collection.Iterator;
import scala.jdk.javaapi.CollectionConverters;

/** Spark's twin of the transformWithState in spark-operators.test.ts, which says what it does. */
public class Airports extends StatefulProcessorWithInitialState<String, Row, String, Row> {
  private final long wait;
  private transient ValueState<Long> flights;
  private transient ListState<Long> delays;
  private transient MapState<String, Long> routes;

  private Airports(long wait) {
    this.wait = wait;
  }

  public static Dataset<Row> of(Dataset<Row> flights, Dataset<Row> initial, long wait) {
    return byOrigin(flights)
        .transformWithState(
            new Airports(wait),
            TimeMode.EventTime(),
            OutputMode.Append(),
            byOrigin(initial),
            Encoders.STRING(),
            initial.encoder())
        .toDF();
  }

  private static KeyValueGroupedDataset<String, Row> byOrigin(Dataset<Row> rows) {
    return rows.groupByKey((MapFunction<Row, String>) row -> row.getAs("origin"), Encoders.STRING());
  }

  @Override
  public void init(OutputMode outputMode, TimeMode timeMode) {
    flights = getHandle().getValueState("flights", Encoders.LONG(), TTLConfig.NONE());
    delays = getHandle().getListState("delays", Encoders.LONG(), TTLConfig.NONE());
    routes = getHandle().getMapState("routes", Encoders.STRING(), Encoders.LONG(), TTLConfig.NONE());
  }

  @Override
  public void handleInitialState(String origin, Row initial, TimerValues times) {
    flights.update(initial.getAs("flights"));
    getHandle().registerTimer(initial.<Long>getAs("timer"));
  }

  @Override
  public Iterator<String> handleInputRows(String origin, Iterator<Row> given, TimerValues times) {
    List<Row> rows = listOf(given);
    // A shuffle keeps no order.
    rows.sort(Comparator.comparing(row -> row.<Long>getAs("id")));
    flights.update((flights.exists() ? flights.get() : 0) + rows.size());
    for (Row row : rows) {
      long delay = row.<Long>getAs("delay");
      long timer = row.<Long>getAs("at") + wait;
      String destination = row.getAs("destination");
      if (delay > 0) {
        delays.appendValue(delay);
        routes.updateValue(destination, (routes.containsKey(destination) ? routes.getValue(destination) : 0) + 1);
        getHandle().registerTimer(timer);
      } else if (delay < -15) {
        routes.removeKey(destination);
        getHandle().deleteTimer(timer);
      }
    }
    TreeSet<Object> timers = new TreeSet<>(listOf(getHandle().listTimers()));
    return report(origin, "rows", times, timers);
  }

  @Override
  public Iterator<String> handleExpiredTimer(String origin, TimerValues times, ExpiredTimerInfo timer) {
    long time = timer.getExpiryTimeInMs();
    Iterator<String> report = report(origin, time, times, List.of());
    if (delays.exists()) getHandle().registerTimer(times.getCurrentWatermarkInMs() + wait);
    delays.clear();
    return report;
  }

  private Iterator<String> report(String origin, Object cause, TimerValues times, Object timers) {
    TreeMap<String, Long> sorted = new TreeMap<>();
    for (var entry : listOf(routes.iterator())) sorted.put(entry._1(), entry._2());
    long watermark = times.getCurrentWatermarkInMs();
    String line = List.of(origin, cause, watermark, flights.get(), listOf(delays.get()), sorted, timers).toString();
    return CollectionConverters.asScala(List.of(line).iterator());
  }

  private static <T> List<T> listOf(Iterator<T> items) {
    List<T> list = new ArrayList<>();
    while (items.hasNext()) list.add(items.next());
    return list;
  }
}
