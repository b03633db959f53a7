import java.io.BufferedOutputStream;
import java.io.PrintStream;
import java.time.Duration;
import java.util.Map;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.StringDeserializer;

/** Prints a topic's committed values, a line each, until a given value has come in every partition. */
public class ReadCommitted {
  public static void main(String[] args) {
    String brokers = args[0], topic = args[1], end = args[2];
    Map<String, Object> config = Map.of("bootstrap.servers", brokers, "isolation.level", "read_committed");
    try (var consumer = new KafkaConsumer<>(config, new StringDeserializer(), new StringDeserializer());
        var out = new PrintStream(new BufferedOutputStream(System.out))) {
      var partitions =
          consumer.partitionsFor(topic).stream().map(one -> new TopicPartition(topic, one.partition())).toList();
      consumer.assign(partitions);
      consumer.seekToBeginning(partitions);
      for (int unfinished = partitions.size(); unfinished > 0; ) {
        for (var record : consumer.poll(Duration.ofSeconds(1))) {
          if (record.value().equals(end)) unfinished--;
          else out.println(record.value());
        }
      }
    }
  }
}
