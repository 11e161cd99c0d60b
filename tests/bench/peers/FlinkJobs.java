import java.util.Map;
import org.apache.flink.api.common.eventtime.WatermarkStrategy;
import org.apache.flink.api.common.functions.OpenContext;
import org.apache.flink.api.common.functions.RichMapFunction;
import org.apache.flink.api.common.serialization.SimpleStringEncoder;
import org.apache.flink.api.common.state.ValueState;
import org.apache.flink.api.common.state.ValueStateDescriptor;
import org.apache.flink.api.common.typeinfo.Types;
import org.apache.flink.configuration.Configuration;
import org.apache.flink.connector.file.sink.FileSink;
import org.apache.flink.connector.file.src.FileSource;
import org.apache.flink.connector.file.src.reader.TextLineInputFormat;
import org.apache.flink.core.execution.JobClient;
import org.apache.flink.core.fs.Path;
import org.apache.flink.shaded.jackson2.com.fasterxml.jackson.core.JsonFactory;
import org.apache.flink.shaded.jackson2.com.fasterxml.jackson.core.JsonToken;
import org.apache.flink.streaming.api.datastream.DataStream;
import org.apache.flink.streaming.api.environment.StreamExecutionEnvironment;
import org.apache.flink.streaming.api.functions.sink.filesystem.rollingpolicies.OnCheckpointRollingPolicy;
import org.apache.flink.table.api.TableEnvironment;

/**
 * FlinkJobs JOB INPUT FOLDER ROUNDS runs one of the benchmark's jobs again and again, and prints each round's time.
 *
 * <p>The filter and the count are written by hand and stop parsing at their field, which is faster than Flink's SQL.
 */
public final class FlinkJobs {
    private static final JsonFactory PARSERS = new JsonFactory();

    private FlinkJobs() {}

    public static void main(String[] arguments) throws Exception {
        String job = arguments[0];
        String input = arguments[1];
        for (int round = 0; round < Integer.parseInt(arguments[3]); round++) {
            String folder = arguments[2] + "/" + round;
            JobClient running = job.equals("windows") ? windows(input, folder) : lineByLine(job, input, folder);
            System.out.println("milliseconds " + running.getJobExecutionResult().get().getNetRuntime());
        }
        System.exit(0);
    }

    private static Configuration settings(String folder) {
        Configuration settings = Configuration.fromMap(Map.of(
                "execution.runtime-mode", "streaming",
                "execution.checkpointing.mode", "EXACTLY_ONCE",
                "execution.checkpointing.interval", "1s",
                "execution.checkpointing.dir", "file://" + folder + "/checkpoints",
                "parallelism.default", "1",
                "pipeline.object-reuse", "true",
                "restart-strategy.type", "none",
                "table.local-time-zone", "UTC"));
        String[] addresses = {
            "rest.address", "rest.bind-address", "jobmanager.bind-host", "taskmanager.bind-host", "taskmanager.host"
        };
        for (String address : addresses) {
            settings.setString(address, "127.0.0.1");
        }
        return settings;
    }

    private static String member(String event, String wanted) throws Exception {
        try (var parser = PARSERS.createParser(event)) {
            parser.nextToken();
            while (parser.nextToken() == JsonToken.FIELD_NAME) {
                boolean isWanted = wanted.equals(parser.currentName());
                parser.nextToken();
                if (isWanted) {
                    return parser.getText();
                }
                parser.skipChildren();
            }
        }
        throw new IllegalArgumentException("no " + wanted + " in " + event);
    }

    private static final class RunningCount extends RichMapFunction<String, String> {
        private static final long serialVersionUID = 1;
        private transient ValueState<Long> seen;

        @Override
        public void open(OpenContext context) {
            seen = getRuntimeContext().getState(new ValueStateDescriptor<>("seen", Types.LONG));
        }

        @Override
        public String map(String user) throws Exception {
            Long before = seen.value();
            long count = before == null ? 1 : before + 1;
            seen.update(count);
            return "{\"key\":\"" + user + "\",\"count\":" + count + "}";
        }
    }

    private static JobClient lineByLine(String job, String input, String folder) throws Exception {
        var environment = StreamExecutionEnvironment.getExecutionEnvironment(settings(folder));
        var source = FileSource.forRecordStreamFormat(new TextLineInputFormat(), new Path(input)).build();
        DataStream<String> events = environment.fromSource(source, WatermarkStrategy.noWatermarks(), "events");
        DataStream<String> results;
        if (job.equals("filter")) {
            results = events.filter(event -> Integer.parseInt(member(event, "status")) >= 500);
        } else {
            var users = events.map(event -> member(event, "user"), Types.STRING);
            results = users.keyBy(user -> user, Types.STRING).map(new RunningCount());
        }
        var sink = FileSink.forRowFormat(new Path(folder + "/output"), new SimpleStringEncoder<String>());
        results.sinkTo(sink.withRollingPolicy(OnCheckpointRollingPolicy.build()).build());
        return environment.executeAsync();
    }

    private static JobClient windows(String input, String folder) {
        String inFile = """
                WITH ('connector' = 'filesystem', 'path' = '%s',
                    'format' = 'json', 'json.timestamp-format.standard' = 'ISO-8601')""";
        TableEnvironment tables = TableEnvironment.create(settings(folder));
        tables.executeSql("""
                CREATE TABLE events (`time` TIMESTAMP_LTZ(3), `user` STRING, `bytes` INT, WATERMARK FOR `time` AS `time`)
                """ + inFile.formatted(input));
        tables.executeSql("""
                CREATE TABLE minutes (
                    `key` STRING, `start` BIGINT, `end` BIGINT, `count` BIGINT, `sum` BIGINT, `min` INT, `max` INT)
                """ + inFile.formatted(folder + "/output"));
        return tables.executeSql("""
                INSERT INTO minutes
                SELECT `user`,
                    TIMESTAMPDIFF(SECOND, TIMESTAMP '1970-01-01 00:00:00', window_start),
                    TIMESTAMPDIFF(SECOND, TIMESTAMP '1970-01-01 00:00:00', window_end),
                    COUNT(*), SUM(CAST(`bytes` AS BIGINT)), MIN(`bytes`), MAX(`bytes`)
                FROM TUMBLE(TABLE events, DESCRIPTOR(`time`), INTERVAL '1' MINUTE)
                GROUP BY `user`, window_start, window_end
                """).getJobClient().orElseThrow();
    }
}
